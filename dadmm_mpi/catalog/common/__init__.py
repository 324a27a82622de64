"""Config keys, file patterns and seeded data that several kinds use."""
