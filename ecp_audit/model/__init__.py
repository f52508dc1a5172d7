"""Rules, policies and capacities lowered to restrictions on single zones and linear rows."""
