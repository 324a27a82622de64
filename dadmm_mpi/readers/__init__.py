"""Users' files, as people really save them. What cannot be read for certain is refused with its line.

May import: nothing.
"""
