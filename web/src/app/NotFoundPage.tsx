import { SearchX } from "lucide-react";
import { LinkButton } from "../ui/Button";
import { Page } from "../ui/Page";
import { Empty } from "../ui/States";

export function NotFoundPage() {
  return (
    <Page title="Not found">
      <Empty
        icon={SearchX}
        title="No page has this address"
        action={<LinkButton href="/">Go to the cubes</LinkButton>}
      >
        Check it for a typing mistake. The API's addresses start with <code>/v1</code>.
      </Empty>
    </Page>
  );
}
