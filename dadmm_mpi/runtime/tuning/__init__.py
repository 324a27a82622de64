"""`penalty: auto`: the first guess from the data's units, and its adaptation."""
