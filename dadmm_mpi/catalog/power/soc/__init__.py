"""The second-order cone relaxation of the AC model, for `soc-opf`."""
