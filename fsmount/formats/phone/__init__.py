"""Phone archives that keep their metadata in the ZIP itself: GrayKey, UFED and UFADE."""
