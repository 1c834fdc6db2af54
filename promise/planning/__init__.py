"""From a request, the data and the machine to a plan. All that `auto` decides is here."""
