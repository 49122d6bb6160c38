"""The pictures. matplotlib is optional, and imported only when one is drawn."""
