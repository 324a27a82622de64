"""The agents on this rank, and how their requests for messages are served."""
