"""The loader of older formats. Nothing else knows of them: what it gives is in today's format."""
