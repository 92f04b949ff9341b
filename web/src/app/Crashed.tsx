import { useEffect, useState } from "react";
import { ApiError } from "../api/client";
import { serverIsBack, serverIsUp } from "../api/outage";
import { Failed } from "../ui/States";

const reload = () => location.reload();

/** A page that threw. If its script was not fetched, only a reload makes the browser ask for it again. */
export function Crashed({ error }: { error: unknown }) {
  const [isDown, setIsDown] = useState(false);
  useEffect(() => {
    let isShown = true;
    serverIsUp().then(async (isUp) => {
      if (isUp) return;
      setIsDown(true);
      await serverIsBack();
      if (isShown) reload();
    });
    return () => {
      isShown = false;
    };
  }, []);
  return <Failed error={isDown ? ApiError.of(0, null) : (error as Error)} retry={reload} />;
}
