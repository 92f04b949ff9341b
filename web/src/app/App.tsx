import { useQuery } from "@tanstack/react-query";
import { lazy, Suspense } from "react";
import { ErrorBoundary } from "react-error-boundary";
import { AdvicePage } from "../advice/AdvicePage";
import { sessionQuery } from "../api/queries";
import { accessOf } from "../api/roles";
import { CubesPage } from "../cubes/CubesPage";
import { ExperimentsPage } from "../experiments/ExperimentsPage";
import { ReportPage } from "../experiments/ReportPage";
import { JobsPage } from "../jobs/JobsPage";
import { TablePage } from "../tables/TablePage";
import { TablesPage } from "../tables/TablesPage";
import { Failed, Loading } from "../ui/States";
import { ViewPage } from "../views/ViewPage";
import { WorkersPage } from "../workers/WorkersPage";
import { Crashed } from "./Crashed";
import { usePlace } from "./links";
import { NotFoundPage } from "./NotFoundPage";
import { Shell } from "./Shell";
import { SignIn } from "./SignIn";

// These bring large libraries with them.
const ExplorerPage = lazy(() => import("../explorer/ExplorerPage"));
const BuilderPage = lazy(() => import("../builder/BuilderPage"));
const JobPage = lazy(() => import("../jobs/JobPage"));
const SqlPage = lazy(() => import("../sql/SqlPage"));
const KeysPage = lazy(() => import("../keys/KeysPage"));

export function App() {
  const { data: session, error, refetch } = useQuery(sessionQuery);
  const { section, name } = usePlace();
  if (!session) return <main>{error ? <Failed error={error} retry={refetch} /> : <Loading />}</main>;
  if (!session.role) return <SignIn />;
  return (
    <Shell key={accessOf(session)} session={session} section={section}>
      <ErrorBoundary FallbackComponent={Crashed}>
        <Suspense fallback={<Loading />}>{page(section, name)}</Suspense>
      </ErrorBoundary>
    </Shell>
  );
}

const WITHOUT_NAMES = ["new", "sql", "advice", "workers", "keys"];

/** The server has the same list of sections, in `app/dashboard.py`. */
function page(section: string, name: string) {
  if (name && WITHOUT_NAMES.includes(section)) return <NotFoundPage />;
  switch (section) {
    case "new":
      return <BuilderPage />;
    case "views":
      return name ? <ViewPage name={name} /> : <CubesPage />;
    case "jobs":
      return name ? <JobPage id={name} /> : <JobsPage />;
    case "tables":
      return name ? <TablePage name={name} /> : <TablesPage />;
    case "experiments":
      return name ? <ReportPage id={name} /> : <ExperimentsPage />;
    case "sql":
      return <SqlPage />;
    case "advice":
      return <AdvicePage />;
    case "workers":
      return <WorkersPage />;
    case "keys":
      return <KeysPage />;
    case "":
    case "cubes":
      return name ? <ExplorerPage name={name} /> : <CubesPage />;
    default:
      return <NotFoundPage />;
  }
}
