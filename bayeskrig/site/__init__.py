"""A whole site: every constituent's maps, trends and plume, and the network of wells."""
