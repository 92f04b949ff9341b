import { useQuery } from "@tanstack/react-query";
import { api, bodyOf, hasStatus } from "../api/client";
import { Button } from "../ui/Button";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice } from "../ui/Notice";
import { Loading } from "../ui/States";

type Props = {
  cube: string;
  /** With the tag of the definition that was shown, or none if the cube is gone. */
  onReplace: (etag?: string | null) => void;
  onTakeTheirs: () => void;
  onClose: () => void;
};

/** For a build that was refused because the cube is no longer as its user saw it. */
export function ConflictDialog({ cube, onReplace, onTakeTheirs, onClose }: Props) {
  const { data: theirs, error } = useQuery({
    queryKey: ["conflicts", cube],
    queryFn: () => bodyOf(api.GET("/v1/cubes/{cube}", { params: { path: { cube } } })),
    // What is replaced must be what was read.
    staleTime: "static",
    gcTime: 0,
  });
  const isGone = hasStatus(error, 404);
  const actions = isGone ? (
    <Button kind="primary" onClick={() => onReplace()}>
      Build it again
    </Button>
  ) : (
    <>
      <Button disabled={!theirs} onClick={onTakeTheirs}>
        Discard mine
      </Button>
      <Button kind="danger" disabled={!theirs} onClick={() => onReplace(theirs?.etag)}>
        Replace it with mine
      </Button>
    </>
  );
  const { sql } = theirs?.request ?? {};
  return (
    <Dialog
      title={`${cube} was ${isGone ? "deleted" : "changed"} meanwhile`}
      onClose={onClose}
      action={actions}
    >
      <p>Nothing was overwritten. {!isGone && "To keep both, cancel and give yours another name."}</p>
      {theirs ? (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
        <section className="definition" aria-label="Its definition now" tabIndex={0}>
          <pre>{typeof sql === "string" ? sql : JSON.stringify(theirs.request, null, 2)}</pre>
        </section>
      ) : error ? (
        !isGone && <ErrorNotice error={error} />
      ) : (
        <Loading />
      )}
    </Dialog>
  );
}
