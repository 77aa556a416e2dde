"""Writers of sample evidence, and ways to run fsmount. The scripts use these too."""
