import { useMutation, useQuery } from "@tanstack/react-query";
import { Download, Terminal } from "lucide-react";
import { useState } from "react";
import { api, bodyOf } from "../api/client";
import { sessionQuery } from "../api/queries";
import type { Scalar, SliceRequest } from "../api/types";
import { shellWord } from "../format/quoting";
import { Button } from "../ui/Button";
import { Dialog, FailureDialog } from "../ui/Dialog";
import { Menu, MenuItem } from "../ui/Menu";
import { Snippet } from "../ui/Snippet";
import { saveFile } from "../ui/saveFile";
import type { Pivot } from "./pivot";
import type { Sort } from "./view";

const FORMATS = [
  ["csv", "CSV"],
  ["xlsx", "Excel"],
] as const;

/** `request` is the slice on the page, and `cells` the same with no totals. */
type Props = { cube: string; request?: SliceRequest; cells?: SliceRequest };
type ExportRequest = { format: (typeof FORMATS)[number][0]; body: SliceRequest };

export function Export({ cube, request, cells = request }: Props) {
  const [showsCurl, setShowsCurl] = useState(false);
  const needsKey = useQuery(sessionQuery).data?.key_required;
  const download = useMutation({
    mutationFn: async ({ format, body }: ExportRequest) => {
      const params = { path: { cube }, query: { format } };
      const file = await bodyOf(api.POST("/v1/cubes/{cube}/slice", { params, body, parseAs: "blob" }));
      saveFile(file, `${cube}.${format}`);
    },
  });
  const trigger = (
    <Button icon={Download} busy={download.isPending} disabled={!request}>
      Export
    </Button>
  );
  if (!request || !cells) return trigger;
  const address = `${location.origin}/v1/cubes/${encodeURIComponent(cube)}/slice`;
  const key = needsKey ? ' \\\n  -H "Authorization: Bearer $CUBEMILL_API_KEY"' : "";
  return (
    <>
      <Menu label="Export" align="end" trigger={trigger}>
        {FORMATS.map(([format, name]) => (
          <MenuItem key={format} icon={Download} onSelect={() => download.mutate({ format, body: cells })}>
            {name}
          </MenuItem>
        ))}
        {request.totals &&
          FORMATS.map(([format, name]) => (
            <MenuItem
              key={format}
              icon={Download}
              onSelect={() => download.mutate({ format, body: request })}
            >
              {name}, with totals
            </MenuItem>
          ))}
        <hr />
        <MenuItem icon={Terminal} onSelect={() => setShowsCurl(true)}>
          Copy as curl
        </MenuItem>
      </Menu>
      {showsCurl && (
        <Dialog title="This slice, with curl" onClose={() => setShowsCurl(false)}>
          <Snippet
            what="the command"
            text={`curl ${shellWord(address)}${key} \\\n  --json ${shellWord(JSON.stringify(request))}`}
          />
        </Dialog>
      )}
      <FailureDialog title="The export failed" action={download} />
    </>
  );
}

/** With no totals among them, the rows can be summed in a spreadsheet. */
export function cellsOnly({ answer, rows }: Pivot, sort?: Sort): SliceRequest {
  const { top, totals: _, ...request } = answer.query.request;
  const [first] = answer.query.rows;
  if (top && first) {
    request.where = {
      ...request.where,
      [first]: [...rows.children.values()].map(({ path }) => path[0] as Scalar),
    };
  }
  if (sort && request.measures?.includes(sort.measure))
    request.order = [{ name: sort.measure, descending: sort.descending }];
  return request;
}
