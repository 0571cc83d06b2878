// Nearest places with Drizzle. Run `npm run migrate` and load ../places.sql first.
import assert from "node:assert";
import { type SQL, type SQLWrapper, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import pg from "pg";
import { places } from "./schema.js";

type Found = { place: typeof places.$inferSelect; metres: number };

const db = drizzle(new pg.Pool());
const paris = sql`point(${2.35}, ${48.85})`;
const metres = sql<number>`${places.location} <~> ${paris}`;
const measured = () => db.select({ place: places, metres }).from(places);

async function fetchByIndex(query: SQLWrapper & PromiseLike<Found[]>): Promise<Found[]> {
  const { rows } = await db.execute(sql`EXPLAIN ${query.getSQL()}`);
  assert.match(JSON.stringify(rows), /Index Scan using places_location_rtree/);
  return query;
}

function show(title: string, rows: Found[]): void {
  for (const { place, metres } of rows) {
    const where = `${place.location.x.toFixed(2)} east, ${metres.toFixed(0)} m`;
    console.log(`${title}: ${place.name} at ${where}`);
  }
}

show("nearest", await fetchByIndex(measured().orderBy(metres).limit(4)));

let after: SQL | undefined;
for (const number of [1, 2, 3]) {
  const page = await fetchByIndex(measured().where(after).orderBy(metres, places.id).limit(5));
  show(`page ${number}`, page);
  const last = page[page.length - 1];
  after = sql`(${metres}, ${places.id}) > (${last.metres}, ${last.place.id})`;
}

const item = {
  id: sql<number>`(item).id`,
  name: sql<string>`(item).name`,
  location: sql`(item).location`.mapWith(places.location),
};
const beyond = await db
  .select({ place: item, metres: sql<number>`distance` })
  .from(sql`knn(NULL::${places}, ${paris}, ${4}, metric => 'sphere', min_distance => ${50_000})`);
show("beyond 50 km", beyond);

await db.$client.end();
