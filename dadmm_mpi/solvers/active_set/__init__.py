"""Small dense LPs and QPs, by DAQP's active-set method."""
