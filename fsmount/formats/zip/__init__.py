"""A ZIP reader for archives that are huge, odd or damaged. Members are read in place."""
