"""An existing MODFLOW 6 simulation as a model."""
