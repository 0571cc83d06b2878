import { index, pgTable, point, serial, text } from "drizzle-orm/pg-core";

export const places = pgTable(
  "places",
  {
    id: serial().primaryKey(),
    name: text().notNull(),
    location: point({ mode: "xy" }).notNull(),
  },
  (table) => [index("places_location_rtree").using("rtree", table.location)],
);
