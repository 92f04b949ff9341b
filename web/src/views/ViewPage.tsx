import { useQuery } from "@tanstack/react-query";
import { useEffect } from "react";
import { navigate } from "wouter/use-browser-location";
import { links } from "../app/links";
import { Failed, Loading } from "../ui/States";
import { searchOf, viewQuery } from "./saved";

/** A saved view's own address. It leads to the explorer, with the view as it was last saved. */
export function ViewPage({ name }: { name: string }) {
  const { data, error, refetch, isFetchedAfterMount } = useQuery(viewQuery(name));
  const fault = error ?? (data?.error ? new Error(data.error) : undefined);
  const target = isFetchedAfterMount && !fault && data && `${links.cube(data.cube)}?${searchOf(data)}`;
  useEffect(() => {
    if (target) navigate(target, { replace: true });
  }, [target]);
  return fault ? <Failed error={fault} retry={refetch} /> : <Loading />;
}
