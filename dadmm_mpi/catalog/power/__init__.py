"""`dispatch` and `dc-opf`: generating units, grids and their areas."""
