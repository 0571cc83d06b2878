"""Tables large enough for a plan to matter: how much work queries do, and their estimates."""
