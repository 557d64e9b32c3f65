"""What a table holds: claims, prices, scenarios, a triangle or a history."""
