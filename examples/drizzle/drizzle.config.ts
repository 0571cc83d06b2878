import { defineConfig } from "drizzle-kit";

export default defineConfig({
  dialect: "postgresql",
  schema: "./src/schema.ts",
  out: "./migrations",
  // What the URL leaves out comes from PGHOST, PGDATABASE and the other libpq variables.
  dbCredentials: { url: "postgresql://" },
});
