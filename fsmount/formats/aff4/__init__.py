"""AFF4: volumes of members, and an RDF graph that says which streams and maps they make."""
