"""From a file of any kind to cells under a header."""
