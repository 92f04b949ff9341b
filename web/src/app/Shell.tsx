import "./shell.css";
import { useMutation } from "@tanstack/react-query";
import {
  Activity,
  BookOpen,
  Box,
  FlaskConical,
  KeyRound,
  Lightbulb,
  LogOut,
  Monitor,
  Moon,
  Server,
  SquareTerminal,
  Sun,
  Table2,
} from "lucide-react";
import { type ReactNode, useEffect, useRef, useState } from "react";
import { Link } from "wouter";
import { usePathname } from "wouter/use-browser-location";
import { api, bodyOf } from "../api/client";
import type { Schemas } from "../api/types";
import { IconButton } from "../ui/Button";
import { FailureDialog } from "../ui/Dialog";
import { Menu, MenuItem } from "../ui/Menu";
import logo from "./logo.svg";
import { announceSession } from "./tabs";
import { applyTheme, savedTheme, THEMES, type Theme } from "./theme";

const SECTIONS = [
  { href: "/", title: "Cubes", icon: Box, holds: ["", "cubes", "views", "new"], forScopes: true },
  { href: "/sql", title: "SQL", icon: SquareTerminal, holds: ["sql"], forScopes: true },
  { href: "/tables", title: "Tables", icon: Table2, holds: ["tables"] },
  { href: "/jobs", title: "Jobs", icon: Activity, holds: ["jobs"] },
  { href: "/experiments", title: "Experiments", icon: FlaskConical, holds: ["experiments"] },
  { href: "/advice", title: "Advice", icon: Lightbulb, holds: ["advice"] },
  { href: "/workers", title: "Workers", icon: Server, holds: ["workers"] },
  { href: "/keys", title: "Keys", icon: KeyRound, holds: ["keys"], forAdmins: true },
];

const LOOKS = {
  system: { icon: Monitor, title: "As the system" },
  light: { icon: Sun, title: "Light" },
  dark: { icon: Moon, title: "Dark" },
};

type Props = { session: Schemas["Session"]; section: string; children: ReactNode };

export function Shell({ session, section, children }: Props) {
  const offered = SECTIONS.filter(({ forAdmins, forScopes }) =>
    session.scope ? forScopes : !forAdmins || session.role === "admin",
  );
  return (
    <div className="shell">
      <header className="bar">
        <a className="button skip" href="#content">
          Skip to the content
        </a>
        <Link className="brand" href="/">
          <img src={logo} alt="" width={20} height={20} />
          Cubemill
        </Link>
        <nav aria-label="Sections">
          {offered.map(({ href, title, icon: Icon, holds }) => (
            <Link key={href} href={href} aria-current={holds.includes(section) ? "page" : undefined}>
              <Icon />
              {title}
            </Link>
          ))}
        </nav>
        <a className="button quiet square push" href="/docs" aria-label="API reference" title="API reference">
          <BookOpen />
        </a>
        <ThemeMenu />
        {session.key_required && <SignOut session={session} />}
      </header>
      <Main>{children}</Main>
    </div>
  );
}

/** Each page starts afresh. If that removes the link that had the focus, the new page takes it. */
function Main({ children }: { children: ReactNode }) {
  const path = usePathname();
  const main = useRef<HTMLElement>(null);
  const shown = useRef(path);
  useEffect(() => {
    if (shown.current !== path && document.activeElement === document.body) main.current?.focus();
    shown.current = path;
  }, [path]);
  return (
    <main key={path} ref={main} id="content" tabIndex={-1}>
      {children}
    </main>
  );
}

function ThemeMenu() {
  const [theme, setTheme] = useState(savedTheme);
  const choose = (chosen: Theme) => {
    applyTheme(chosen);
    setTheme(chosen);
  };
  return (
    <Menu label="Theme" align="end" trigger={<IconButton icon={LOOKS[theme].icon} label="Theme" />}>
      {THEMES.map((each) => (
        <MenuItem key={each} icon={LOOKS[each].icon} onSelect={() => choose(each)}>
          {LOOKS[each].title}
        </MenuItem>
      ))}
    </Menu>
  );
}

function SignOut({ session }: Pick<Props, "session">) {
  // Loading the page again drops all that it had read.
  const signOut = useMutation({
    mutationFn: () => bodyOf(api.DELETE("/v1/session")),
    onSuccess() {
      announceSession();
      location.reload();
    },
  });
  return (
    <>
      <IconButton
        icon={LogOut}
        label={`Sign out (${session.name ?? session.role})`}
        busy={signOut.isPending}
        onClick={() => signOut.mutate()}
      />
      <FailureDialog title="You are still signed in" action={signOut} />
    </>
  );
}
