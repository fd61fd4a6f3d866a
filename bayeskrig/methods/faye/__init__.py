"""The filter of Faye, Druilhet, Azzaoui and Yao (2015)."""
