"""The DC model of a power grid, for `dc-opf`."""
