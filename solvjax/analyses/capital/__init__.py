"""From a listing of claims to next year's capital."""
