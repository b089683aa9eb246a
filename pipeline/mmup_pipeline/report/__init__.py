"""A run as one web page. Only `page` needs the `report` extra."""
