"""`dispatch`, `dc-opf` and `soc-opf`: generating units, grids and their areas."""
