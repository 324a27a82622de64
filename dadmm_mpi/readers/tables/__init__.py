"""Tables: delimited text, xlsx, LIBSVM and arrays, with their headers and units."""
