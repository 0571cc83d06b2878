//! Nearest places with sqlx. Run `cargo run -- migrate` and load ../places.sql first.

use sqlx::postgres::types::PgPoint;
use sqlx::postgres::{PgArguments, PgConnectOptions};
use sqlx::{Arguments, Connection, FromRow, PgConnection};

type Result<T> = std::result::Result<T, sqlx::error::BoxDynError>;

const PARIS: PgPoint = PgPoint { x: 2.35, y: 48.85 };

const NEAREST: &str = "
    SELECT *, location <~> $1 AS distance FROM places ORDER BY distance LIMIT 4";

const PAGE: &str = "
    SELECT *, location <~> $1 AS distance FROM places
    WHERE (location <~> $1, id) > ($2, $3) ORDER BY distance, id LIMIT 5";

const BEYOND: &str = "
    SELECT (item).*, distance FROM knn(NULL::places, $1, 4, metric => 'sphere', min_distance => $2)";

#[derive(FromRow)]
struct Found {
    id: i32,
    name: String,
    location: PgPoint,
    distance: f64,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    // The server is named by PGHOST, PGDATABASE and the other libpq variables.
    let db = &mut PgConnection::connect_with(&PgConnectOptions::new()).await?;
    if std::env::args().nth(1).as_deref() == Some("migrate") {
        return Ok(sqlx::migrate!().run(db).await?);
    }

    let mut origin = PgArguments::default();
    origin.add(PARIS)?;
    show("nearest", &fetch_by_index(db, NEAREST, origin.clone()).await?);

    let (mut last_distance, mut last_id) = (-1.0, 0);
    for number in 1..=3 {
        let mut arguments = origin.clone();
        arguments.add(last_distance)?;
        arguments.add(last_id)?;
        let page = fetch_by_index(db, PAGE, arguments).await?;
        show(&format!("page {number}"), &page);
        let Some(last) = page.last() else { break };
        (last_distance, last_id) = (last.distance, last.id);
    }

    let beyond = sqlx::query_as(BEYOND).bind(PARIS).bind(50_000.0);
    show("beyond 50 km", &beyond.fetch_all(db).await?);
    Ok(())
}

async fn fetch_by_index(
    db: &mut PgConnection,
    query: &str,
    arguments: PgArguments,
) -> Result<Vec<Found>> {
    let plan: Vec<String> = sqlx::query_scalar_with(&format!("EXPLAIN {query}"), arguments.clone())
        .fetch_all(&mut *db)
        .await?;
    let plan = plan.join("\n");
    assert!(plan.contains("Index Scan using places_location_rtree"), "{plan}");
    Ok(sqlx::query_as_with(query, arguments).fetch_all(db).await?)
}

fn show(title: &str, rows: &[Found]) {
    for row in rows {
        let Found { name, location, distance, .. } = row;
        println!("{title}: {name} at {:.2} east, {distance:.0} m", location.x);
    }
}
