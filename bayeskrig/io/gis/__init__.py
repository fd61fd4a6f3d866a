"""The files of geographic information systems, in and out."""
