import { useQuery } from "@tanstack/react-query";
import { useEffect } from "react";
import { navigate } from "wouter/use-browser-location";
import { links } from "../app/links";
import { LinkButton } from "../ui/Button";
import { Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Failed, Loading } from "../ui/States";
import { searchOf, viewQuery } from "./saved";

/** A saved view's own address. It leads to the explorer, with the view as it was last saved. */
export function ViewPage({ name }: { name: string }) {
  const { data, error, refetch, isFetchedAfterMount } = useQuery(viewQuery(name));
  const target =
    isFetchedAfterMount && !error && data && !data.error && `${links.cube(data.cube)}?${searchOf(data)}`;
  useEffect(() => {
    if (target) navigate(target, { replace: true });
  }, [target]);
  if (!error && data?.error) {
    const repair = <LinkButton href={`${links.cube(data.cube)}?${searchOf(data)}`}>Repair it</LinkButton>;
    return (
      <Page title={name} parent={{ title: "Cubes", href: "/" }}>
        <Notice tone="bad" action={repair}>
          {data.error}
        </Notice>
      </Page>
    );
  }
  return error ? <Failed error={error} retry={refetch} /> : <Loading />;
}
