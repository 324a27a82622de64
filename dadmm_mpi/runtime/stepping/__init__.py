"""Calling each agent's step, in synchronous rounds or in real time, and carrying its messages."""
