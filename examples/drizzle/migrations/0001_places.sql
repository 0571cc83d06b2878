CREATE TABLE "places" (
	"id" serial PRIMARY KEY NOT NULL,
	"name" text NOT NULL,
	"location" "point" NOT NULL
);
--> statement-breakpoint
CREATE INDEX "places_location_rtree" ON "places" USING rtree ("location");