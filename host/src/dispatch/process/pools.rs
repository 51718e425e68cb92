//! The processes of a receiver with `instances`.

use super::{Doing, Process, ProcessKey, Processes};
use crate::catalog::{Catalog, ProcessName};
use crate::dispatch::queue::DeliveryRef;

impl Processes {
    pub(crate) fn set_pool_size(&mut self, key: ProcessKey, size: u32) {
        self.table[key].pool.get_or_insert_default().size = size;
    }

    /// None, unless it is a pool.
    pub(crate) fn members(&self, key: ProcessKey) -> impl ExactSizeIterator<Item = (ProcessKey, &Process)> {
        let members = self.table[key].pool.as_ref().map_or(&[][..], |pool| &pool.members);
        members.iter().map(|member| (*member, &self.table[*member]))
    }

    pub(crate) fn member(&self, pool: ProcessKey, number: usize) -> ProcessKey {
        self.table[pool].pool.as_ref().map_or(pool, |pool| pool.members[number])
    }

    /// The process that is in its call for a delivery from this mailbox.
    pub(crate) fn server_of(&self, owner: ProcessKey, delivery: DeliveryRef) -> Option<ProcessKey> {
        let is_it = |process: &Process| {
            process.call.as_ref().is_some_and(|call| matches!(call.doing, Doing::Deliver(it, _) if it == delivery))
        };
        let mut candidates = self.get(owner).map(|process| self.members(owner).chain([(owner, process)]))?;
        candidates.find(|(_, process)| is_it(process)).map(|(key, _)| key)
    }

    /// The one that has the mailbox and the crashes: its pool, or else itself.
    pub(crate) fn keeper(&self, key: ProcessKey) -> ProcessKey {
        self.table[key].member_of.map_or(key, |(pool, _)| pool)
    }

    /// The lowest number, so that the higher ones can end when the load falls. One that has a claim comes first, and
    /// only such a member can serve a pool that waits for room.
    pub(crate) fn free_member(&self, pool: ProcessKey) -> Option<ProcessKey> {
        let free = || self.members(pool).filter(|(_, member)| member.up && member.call.is_none());
        let unclaimed = || free().next().filter(|_| !self.table[pool].is_held_back());
        free().find(|(_, member)| member.claim.is_some()).or_else(unclaimed).map(|(key, _)| key)
    }

    /// Whether more deliveries wait than members are starting, and there may be another.
    pub(crate) fn may_grow(&self, key: ProcessKey, waiting: usize) -> bool {
        let process = &self.table[key];
        let size = process.pool.as_ref().map_or(0, |pool| pool.size as usize);
        !process.is_held_back()
            && self.members(key).filter(|(_, member)| member.up).count() < size
            && self.members(key).filter(|(_, member)| member.is_starting()).count() < waiting
    }

    pub(crate) fn is_starting_for(&self, pool: ProcessKey, delivery: DeliveryRef) -> bool {
        let mut calls = self.members(pool).filter_map(|(_, member)| member.call.as_ref());
        calls.any(|call| matches!(call.doing, Doing::Start(Some(other)) if other == delivery))
    }

    /// The process to start for this mailbox: a pool's lowest member that is down, or else its owner.
    pub(crate) fn next_to_start(&mut self, catalog: &Catalog, key: ProcessKey) -> ProcessKey {
        let process = &self.table[key];
        let (Some(pool), ProcessName::Pool { receiver, .. }) = (&process.pool, &process.name) else { return key };
        if let Some((member, _)) = self.members(key).find(|(_, member)| !member.up) {
            return member;
        }
        let number = pool.members.len() as u32;
        let name = ProcessName::Pool { receiver: receiver.clone(), member: Some(number) };
        let member = self.find_or_add(catalog, process.package, name, process.user);
        self.table[member].member_of = Some((key, number));
        self.table[key].pool.get_or_insert_default().members.push(member);
        member
    }
}
