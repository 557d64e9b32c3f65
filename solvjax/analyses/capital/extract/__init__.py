"""From the columns of a claims extract to the listings that are fitted."""
