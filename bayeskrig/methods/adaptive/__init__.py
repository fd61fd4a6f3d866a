"""The adaptive filter: the forecast enters the map, and the data correct the simulator."""
