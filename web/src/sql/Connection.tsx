import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { api, bodyOf } from "../api/client";
import { sessionQuery } from "../api/queries";
import { shellWord } from "../format/quoting";
import { Segmented } from "../ui/Inputs";
import { Card } from "../ui/Page";
import { Snippet } from "../ui/Snippet";
import { Loaded } from "../ui/States";

const CLIENTS = [
  ["uri", "URI"],
  ["psql", "psql"],
  ["sqlalchemy", "SQLAlchemy"],
  ["jdbc", "JDBC"],
] as const;

type Client = (typeof CLIENTS)[number][0];

function connectionString(client: Client, port: number, tls: boolean, needsKey: boolean): string {
  const place = `${location.hostname}:${port}/cubemill`;
  const mode = tls ? "?sslmode=require" : "";
  const user = needsKey ? "cubemill:API_KEY" : "cubemill";
  return {
    uri: `postgresql://${user}@${place}${mode}`,
    psql: `psql ${shellWord(`postgresql://cubemill@${place}${mode}`)}`,
    sqlalchemy: `postgresql+psycopg2://${user}@${place}${mode}`,
    jdbc: `jdbc:postgresql://${place}${mode}`,
  }[client];
}

export function Connection() {
  const [client, setClient] = useState<Client>("uri");
  const needsKey = !!useQuery(sessionQuery).data?.key_required;
  const connection = useQuery({ queryKey: ["connection"], queryFn: () => bodyOf(api.GET("/v1/connection")) });
  const choice = connection.data?.port && (
    <Segmented label="Client" value={client} options={CLIENTS} onChange={setClient} />
  );
  return (
    <Card title="Connect a SQL tool" actions={choice}>
      <Loaded query={connection}>
        {({ port, tls }) =>
          port ? (
            <>
              <Snippet what="the connection string" text={connectionString(client, port, tls, needsKey)} />
              <p className="muted">
                Choose PostgreSQL as the kind of database. {needsKey && "The password is an API key. "}
                Any user and database name will do. That endpoint speaks Postgres's dialect, and this page
                speaks DuckDB's.
              </p>
            </>
          ) : (
            <p>
              The Postgres endpoint is off. Start the server with <code className="clip">--pg-port 5433</code>
              , and tools such as psql and Superset can connect to it.
            </p>
          )
        }
      </Loaded>
    </Card>
  );
}
