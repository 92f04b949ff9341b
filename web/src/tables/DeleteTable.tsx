import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import { useMay } from "../api/roles";
import type { Table } from "../api/types";
import { plural } from "../format/units";
import { DeleteButton } from "../ui/Dialog";
import { Checkbox } from "../ui/Inputs";
import { useWebhooks } from "./Webhooks";

export function DeleteTable({ table }: { table: Table }) {
  const isAdmin = useMay("admin");
  const [withWebhooks, setWithWebhooks] = useState(true);
  const webhooks = useWebhooks(table.name).data?.length ?? 0;
  const delete_webhooks = isAdmin && withWebhooks;
  const remove = async () => {
    const params = { path: { table: table.name }, query: { delete_webhooks } };
    await bodyOf(api.DELETE("/v1/tables/{table}", { params }));
    navigate("/tables");
  };
  const warning =
    webhooks > 0 &&
    !delete_webhooks &&
    `The next batch that a webhook sends will make the table again, without its settings.${isAdmin ? "" : " Only an admin can delete webhooks."}`;
  return (
    <DeleteButton what={`the table ${table.name}`} remove={remove} warning={warning}>
      Its {plural(table.rows, "row")} will be gone for good.
      {isAdmin && webhooks > 0 && (
        <span className="with-choice">
          <Checkbox
            label={`Delete its ${plural(webhooks, "webhook")} too`}
            checked={withWebhooks}
            onChange={setWithWebhooks}
          />
        </span>
      )}
    </DeleteButton>
  );
}
