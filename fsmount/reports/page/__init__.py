"""The page that `verify --report` writes: one HTML file that runs and loads nothing."""
