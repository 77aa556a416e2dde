"""The Expert Witness formats: E01, S01 and Ex01."""
