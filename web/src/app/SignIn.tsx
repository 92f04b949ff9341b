import { useMutation } from "@tanstack/react-query";
import { type FormEvent, useState } from "react";
import { api, bodyOf, hasStatus } from "../api/client";
import { Button } from "../ui/Button";
import { Field, TextInput } from "../ui/Inputs";
import { ErrorNotice } from "../ui/Notice";
import logo from "./logo.svg";
import { announceSession } from "./tabs";

const REFUSED = new Error("That key is not known here, or has been revoked.");

/** The key goes to the server once. From then on the browser holds a cookie that scripts cannot read. */
async function signIn(key: string) {
  if (!/^[\x20-\x7e]+$/.test(key)) throw REFUSED;
  await bodyOf(api.POST("/v1/session", { headers: { Authorization: `Bearer ${key}` } }));
}

export function SignIn() {
  const [key, setKey] = useState("");
  const entry = useMutation({ mutationFn: signIn, onSuccess: announceSession });
  const submit = (event: FormEvent) => {
    event.preventDefault();
    entry.mutate(key.trim());
  };
  return (
    <main>
      <title>Sign in · Cubemill</title>
      <form className="card stack sign-in" onSubmit={submit}>
        <img src={logo} alt="" width={32} height={32} />
        <h1>Sign in to Cubemill</h1>
        <p className="muted">Whoever runs this server can give you a key.</p>
        <Field label="API key">
          <TextInput
            type="password"
            autoComplete="current-password"
            autoFocus
            required
            value={key}
            onChange={setKey}
          />
        </Field>
        <ErrorNotice error={hasStatus(entry.error, 401) ? REFUSED : entry.error} />
        <Button kind="primary" type="submit" busy={entry.isPending}>
          Sign in
        </Button>
      </form>
    </main>
  );
}
