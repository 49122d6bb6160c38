"""How often tests reject, and how many subjects a study needs."""
