"""From a posterior to maps, intervals and draws."""
