"""Ways to find schedules. No bound rests on them."""
