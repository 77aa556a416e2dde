"""Evidence at a URL. Only `urls` and `access` may be loaded without obstore."""
