"""Volume layers: each makes further streams of a partition's stream."""
