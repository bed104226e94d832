"""Why a case has no answer, in the user's ids and units."""
