//! Puts a decision in words: what decided, where it is written, and what would change it.

use super::{Catalog, Denial, Envelope, Lack, PackageKey, ReceiverEntry};
use crate::intent::DEEPEST;
use crate::policy::{BROADCAST_STICKY, INTERACT_ACROSS_USERS, find_entry};
use crate::report::{Refusal, Why};
use crate::text::Place;
use crate::text::units::Size;

impl Catalog {
    #[cold]
    pub(crate) fn why(&self, envelope: &Envelope, receiver: &ReceiverEntry, denial: Denial<'_>) -> Why {
        let package = self.packages[receiver.package].name();
        let sender = &envelope.sender;
        let own = receiver.place();
        let policy = &self.policy.place;
        let nowhere = Place::default;
        let lacks =
            |context: &str, permission, lack| self.why_lacking(context, receiver.package, permission, lack, &own);
        match denial {
            Denial::Disabled if receiver.declaration().is_some_and(|declared| !declared.enabled) => Why::new(
                "its manifest disables it",
                own.at("enabled"),
                "set `enabled = true`, or enable it at run time",
            ),
            Denial::Disabled => Why::new("it was disabled at run time", nowhere(), "enable it"),
            Denial::Stopped => Why::new(
                format!("{package} is stopped"),
                if self.policy.install_stopped { policy.at("install-stopped") } else { nowhere() },
                "set the flag include-stopped, or name the receiver as the intent's component",
            ),
            Denial::Suspended => Why::new(format!("{package} is suspended"), nowhere(), "unsuspend it"),
            Denial::Subject => Why::new("a manifest receiver is not told this of its own package", own, ""),
            Denial::Excluded => {
                Why::new(format!("the sender excludes {package}"), nowhere(), "drop it from `exclude-packages`")
            }
            Denial::CrossUser(lack) => lacks("it listens to other users, which takes", INTERACT_ACROSS_USERS, lack),
            Denial::SystemUserOnly => Why::new(
                "it runs only in user 0",
                own.at("system-user-only"),
                "send to user 0, or remove `system-user-only`",
            ),
            Denial::SingleUser(lack) => lacks("it is single-user, which takes", INTERACT_ACROSS_USERS, lack),
            Denial::NotExported => Why::new(
                format!("it is not exported, and {} is neither its own package nor system", sender.name),
                own.at("exported"),
                "set `exported = true`, with a `permission` if only some may send to it",
            ),
            Denial::SenderPermission(permission, lack) => {
                self.why_lacking("its senders need", sender.package, permission, lack, &own.at("permission"))
            }
            Denial::ReceiverPermission(permission, lack) => lacks("the broadcast requires", permission, lack),
            Denial::ExcludedPermission(permission) => Why::new(
                format!("the broadcast excludes holders of {permission}, and {package} is one"),
                self.packages[receiver.package].manifest.place.at("uses-permissions"),
                "drop it from `exclude-permissions`",
            ),
            Denial::SenderOp(permission) => self.why_op(&sender.name, permission),
            Denial::ReceiverOp(permission) => self.why_op(package, permission),
            Denial::Firewall(index) => Why::new(
                format!("the firewall rule \"{}\" blocks it", self.policy.firewall[index].title(index)),
                policy.at("firewall").at(index),
                format!("narrow the rule, or add \"{}\" to its `except-senders`", sender.name),
            ),
            Denial::BackgroundFlag => {
                Why::new("the intent has the flag exclude-background", nowhere(), "drop the flag")
            }
            Denial::BackgroundLimit => Why::new(
                "the background limit keeps a broadcast that names no package from manifest receivers",
                policy.at("limit-background"),
                format!("name its package, or add \"{}\" to `background-actions`", envelope.intent().action()),
            ),
        }
    }

    fn why_op(&self, package: &str, permission: &str) -> Why {
        let text = format!("the policy denies {package} the use of {permission}");
        Why::new(text, self.policy.package_place(package).at("deny-ops"), "remove it from `deny-ops`")
    }

    /// `context` leads up to the permission's name. `demand` is where it is asked for.
    pub(crate) fn why_lacking(
        &self,
        context: &str,
        holder: PackageKey,
        permission: &str,
        lack: Lack,
        demand: &Place,
    ) -> Why {
        let Some(package) = self.packages.get(holder) else {
            return Why::new(
                format!("{context} {permission}, and the sender has been uninstalled"),
                demand.clone(),
                "",
            );
        };
        let name = package.name();
        let rules = format!("[packages.\"{name}\"] in the policy");
        let grant = format!("add \"{permission}\" to `grant` under {rules}");
        let definition = self.definitions.get(permission);
        let defined_at = || definition.map(|known| known.place.clone()).unwrap_or_default();
        let or_demand = |place: Place| if place.file().is_some() { place } else { demand.clone() };
        let (problem, place, fix) = match lack {
            Lack::Undefined | Lack::Uninstalled => (
                "nobody defines, so only system holds it".into(),
                demand.clone(),
                "correct the name, or define it with [[permission]] in the policy".into(),
            ),
            Lack::NotAskedFor if crate::package::is_bridge(name) => {
                (format!("{name} is not granted"), demand.clone(), grant)
            }
            Lack::NotAskedFor => {
                let needs_grant = definition.is_some_and(|known| known.level == crate::Level::Dangerous)
                    && !package.principal.rules.grant.iter().any(|granted| granted == permission);
                let signed_by = definition.filter(|known| known.level == crate::Level::Signature);
                let also = match signed_by.map(|known| (known.package.as_deref(), &known.signers)) {
                    Some((None, _)) => format!(", and lower its level or set `system = true` under {rules}"),
                    Some((Some(definer), signers)) if !package.principal.shares_signer(definer, signers) => {
                        format!(
                            ", and give {name} and {definer} the same `signer` in the policy, or sign both with one key"
                        )
                    }
                    _ if needs_grant => format!(", and {grant}"),
                    _ => String::new(),
                };
                let fix = format!("add it to `uses-permissions` in the manifest of {name}{also}");
                (format!("{name} does not ask for"), or_demand(package.manifest.place.at("uses-permissions")), fix)
            }
            Lack::NotGranted => {
                let listed = self.policy.packages.contains_key(&**name);
                let place = if listed { self.policy.package_place(name).at("grant") } else { defined_at() };
                (format!("is dangerous and not granted to {name}"), or_demand(place), grant)
            }
            Lack::Revoked => (format!("was revoked from {name} at run time"), demand.clone(), "grant it again".into()),
            Lack::OtherSigner => {
                let definer = definition.and_then(|known| known.package.as_deref()).unwrap_or_default();
                let fix =
                    format!("give {name} and {definer} the same `signer` in the policy, or sign both with one key");
                (format!("only packages with the signer of {definer} hold"), defined_at(), fix)
            }
            Lack::SystemOnly => (
                "the policy defines at the signature level, so only system holds it".into(),
                or_demand(defined_at()),
                format!("lower its level, or set `system = true` under {rules}"),
            ),
        };
        Why::new(format!("{context} {permission}, which {problem}"), place, fix)
    }

    fn why_too_large(&self, envelope: &Envelope) -> Option<Why> {
        let limit = self.packages.get(envelope.sender.package)?.caps.intent_size;
        let initial = envelope.broadcast.initial.as_ref().map(|initial| ("its initial result", initial.measure()));
        let (part, measure) =
            [("the intent", envelope.intent().measure())].into_iter().chain(initial).find(|(_, it)| !it.fits(limit))?;
        Some(if measure.too_deep {
            let text = format!("{part} has an extra whose maps and lists nest over {DEEPEST} deep");
            Why::new(text, Place::default(), "flatten it, or send the deep part as text")
        } else {
            let text = format!("{part} has {} bytes, past the `intent-size` limit of {}", measure.size, Size(limit));
            Why::new(text, Place::default(), "send less, or raise the limit under [limits] in the policy")
        })
    }

    pub(crate) fn why_rejected(&self, envelope: &Envelope, refusal: Refusal) -> Why {
        let lacking = |context, permission| {
            let lack = self.holds(envelope.sender.package, permission).err()?;
            Some(self.why_lacking(context, envelope.sender.package, permission, lack, &Place::default()))
        };
        let specific = match refusal {
            Refusal::TooLarge => self.why_too_large(envelope),
            Refusal::CrossUser => lacking("reaching other users takes", INTERACT_ACROSS_USERS),
            Refusal::StickyPermission => lacking("a sticky takes", BROADCAST_STICKY),
            Refusal::Protected => find_entry(&self.policy.protected_actions, envelope.intent().action()).map(|index| {
                let name = &envelope.sender.name;
                Why::new(
                    format!("the action is protected, and {name} is not system"),
                    self.policy.place.at("protected-actions").at(index),
                    format!("send it from the host, or set `system = true` under [packages.\"{name}\"] in the policy"),
                )
            }),
            _ => None,
        };
        specific.unwrap_or_else(|| Why::from(refusal))
    }
}
