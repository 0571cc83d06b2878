import os

INSTALLED_APPS = ["django.contrib.postgres", "places"]
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"

# The rest of the connection comes from PGHOST and the other libpq variables.
DATABASES = {
    "default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}
}
