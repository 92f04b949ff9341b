import * as Popover from "@radix-ui/react-popover";
import { type LucideIcon, Plus } from "lucide-react";
import { createContext, type KeyboardEvent, type ReactElement, type ReactNode, use, useState } from "react";
import { Button, IconButton } from "./Button";
import { TextInput } from "./Inputs";

type MenuProps = {
  label: string;
  trigger: ReactElement;
  align?: "start" | "end";
  open?: boolean;
  onOpenChange?: (open: boolean) => void;
  children: ReactNode;
};

const Close = createContext(() => {});

/** For a form inside a menu, which closes it once it is sent. */
export const useCloseMenu = () => use(Close);

export function Menu({ label, trigger, align = "start", open, onOpenChange, children }: MenuProps) {
  const [isOpen, setIsOpen] = useState(false);
  const change = (next: boolean) => {
    setIsOpen(next);
    onOpenChange?.(next);
  };
  return (
    <Popover.Root open={open ?? isOpen} onOpenChange={change}>
      <Popover.Trigger asChild>{trigger}</Popover.Trigger>
      <Popover.Portal>
        <Popover.Content
          className="popover"
          aria-label={label}
          align={align}
          sideOffset={5}
          collisionPadding={10}
          onKeyDown={moveFocus}
        >
          <Close value={() => change(false)}>{children}</Close>
        </Popover.Content>
      </Popover.Portal>
    </Popover.Root>
  );
}

function moveFocus(event: KeyboardEvent<HTMLElement>) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  // These step through their own values with the arrows.
  if (!step || (event.target as Element).matches("select, input[type=date], input[type=number]")) return;
  const stops = [...event.currentTarget.querySelectorAll<HTMLElement>("button:enabled, input")];
  stops.at((stops.indexOf(event.target as HTMLElement) + step) % stops.length)?.focus();
  event.preventDefault();
}

type ItemProps = {
  icon?: LucideIcon;
  note?: string;
  title?: string;
  onSelect: () => void;
  children: ReactNode;
};

export function MenuItem({ icon: Icon, note, title, onSelect, children }: ItemProps) {
  return (
    <Popover.Close className="option" title={title} onClick={onSelect}>
      {Icon && <Icon />}
      <span className="clip grow" dir="auto">
        {children}
      </span>
      {note && (
        <span className="caption" aria-hidden>
          {note}
        </span>
      )}
    </Popover.Close>
  );
}

type AddProps = {
  label: string;
  choices: { name: string; note?: string; title?: string; choose: () => void }[];
  /** Show the label beside the plus sign. */
  labelled?: boolean;
};

/** A button that lists what can be added, with a search box if the list is long. */
export function AddMenu({ label, choices, labelled }: AddProps) {
  const [search, setSearch] = useState("");
  const found = choices.filter(({ name }) => name.toLowerCase().includes(search.toLowerCase()));
  const trigger = labelled ? (
    <Button icon={Plus} kind="quiet">
      {label}
    </Button>
  ) : (
    <IconButton icon={Plus} label={label} disabled={!choices.length} />
  );
  return (
    <Menu label={label} onOpenChange={() => setSearch("")} trigger={trigger}>
      {choices.length > 8 && (
        <div className="stack">
          <TextInput aria-label="Search" placeholder="Search" value={search} onChange={setSearch} />
        </div>
      )}
      {found.map(({ name, note, title, choose }, position) => (
        <MenuItem key={position} note={note} title={title} onSelect={choose}>
          {name}
        </MenuItem>
      ))}
      {!found.length && <p className="option muted">Nothing matches.</p>}
    </Menu>
  );
}
