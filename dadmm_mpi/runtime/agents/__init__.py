"""The agents on this rank, and the sums that they work out together."""
